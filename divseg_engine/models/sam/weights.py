"""The pretrained file of SAM. It is apart from the networks, so that it is quick to import."""

from divseg_engine.models.weights import Weights

SAM = Weights(
    "facebook/sam2.1-hiera-tiny",
    revision="de431c4043854a71d8101e17995dfe596bf101a5",
    sha256="48c14467e5cf9e51870511feb72c89688e82dd74523142c0538b663e193ac2a7",
    size=155_908_064,
)
